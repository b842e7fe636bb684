"""Charts whose model is an estimate: Phase-I samples, guaranteed limits, and the real ARL₀."""
