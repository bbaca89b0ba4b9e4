"""What the beam is doing: its spectrum and Allan deviation, and what stands out in them."""
