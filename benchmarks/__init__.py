"""keyturn's benchmarks. Each prints ratios taken within one run; see docs/performance.md."""
