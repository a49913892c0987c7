"""Captures, results and scores, as they are held in memory."""
