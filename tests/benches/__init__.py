"""The cocotb benches, which run inside a simulator, and what starts them."""
