"""Scenes to simulate and truths to score against: built in, or from users' files."""
