"""The parts of `slotwheel demo`: `scenario` has its data, `running` runs it, `measuring` judges."""
