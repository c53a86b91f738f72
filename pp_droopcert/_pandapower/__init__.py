"""Between pandapower and the model: a net read as arrays, and a controller at work in it."""
