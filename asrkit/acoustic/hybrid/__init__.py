"""SVM hybrids, their refinement, and segmental SVMs."""
