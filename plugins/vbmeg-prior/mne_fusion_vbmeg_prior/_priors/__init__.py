"""From fNIRS, fMRI or any map to a prior on the cortex."""
