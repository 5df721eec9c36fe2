"""Where a run happens: the cluster, the lock, and the staging of the output folder."""
