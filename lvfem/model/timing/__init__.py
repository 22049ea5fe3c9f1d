"""Time in a run: its schedule, the dates of maps, and the jumps and pulses that steps land on."""
