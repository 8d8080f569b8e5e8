//! TCP, mutual TLS and the periodic repair job for driftless.
