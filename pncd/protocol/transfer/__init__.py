"""One transfer at one node. The two halves meet here, and nowhere else."""
