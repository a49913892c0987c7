"""Running the Verilog in simulators, and checking it against the golden model."""
