"""What keeps programs and checkpoints of earlier releases working. It imports nothing else of projnet."""
