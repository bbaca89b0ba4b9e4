"""What one visit's counts say about its yield and its dose."""
