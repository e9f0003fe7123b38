# Set up with: pip install pre-commit && pre-commit install
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff and mypy
        entry: bash .ci/lint
        language: system
        types_or: [python, toml, ini]
        pass_filenames: false
      - id: everything
        name: every check (pre-commit run --hook-stage manual everything)
        entry: bash .ci/run
        language: system
        always_run: true
        pass_filenames: false
        stages: [manual]
