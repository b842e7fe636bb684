"""Workers in the jobs of Slurm, PBS or Grid Engine."""
