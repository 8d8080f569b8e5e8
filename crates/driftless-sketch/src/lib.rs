//! Set reconciliation: polynomials, invertible Bloom filters, reconciliation trees, estimators and recoding.
