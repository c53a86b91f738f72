"""The paper's certificates and closed-form laws, on the lossless model."""
