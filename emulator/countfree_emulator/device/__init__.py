"""What the gateware of a whole sensor and its host driver have in common."""
