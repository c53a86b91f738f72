"""Bands that hold in AC: enclose the power flow in lines plus bounded rests, grow, then shrink."""
