"""Choose a catalogue diameter for each pipe of a pressurised network."""
