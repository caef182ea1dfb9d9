//! A dynamic Vamana and CAGRA vector index for CPUs and CUDA GPUs, repaired in place.
