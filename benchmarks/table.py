"""The rows that every benchmark prints."""


def heading(text: str) -> None:
    print(f"\n## {text}\n\n| Work | Measured | Target | Met |\n|---|---|---|---|", flush=True)


def row(work: str, figure: str, target: str = "", met: bool | None = None) -> None:
    """Print one line of a Markdown table. A row with no verdict is only for comparison."""
    verdict = "" if met is None else "yes" if met else "**no**"
    print(f"| {work} | {figure} | {target} | {verdict} |", flush=True)


def rounded(number: float) -> str:
    """Return a number to three digits, or whole if it has more."""
    return f"{number:,.0f}" if number >= 99.95 else f"{number:#.3g}"


def duration(seconds: float) -> str:
    if seconds >= 1:
        return f"{rounded(seconds)} s"
    return f"{rounded(seconds * 1e3)} ms" if seconds >= 1e-4 else f"{rounded(seconds * 1e6)} µs"
