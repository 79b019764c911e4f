"""A GPU emulated on the CPU: its tensors, a stand-in for NVIDIA's driver, and an interpreter of PTX."""
