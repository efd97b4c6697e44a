"""The definition, the HDF5 store, and the orchestrator that joins a learner to a runner."""
