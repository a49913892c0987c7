"""Pictures, and the demo that makes one from nothing."""
