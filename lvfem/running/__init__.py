"""The parts of a simulation besides its loop: its preparation, memory, notes and record."""
