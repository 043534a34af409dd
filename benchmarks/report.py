"""One line for each figure, beside its target."""

from math import inf


def report(name: str, value: float, unit: str = "", least: float = -inf, most: float = inf) -> None:
    target = " and ".join([f"at least {least:g}"] * (least > -inf) + [f"at most {most:g}"] * (most < inf))
    verdict = f"  (target {target}: {'met' if least <= value <= most else 'MISSED'})" if target else ""
    print(
        f"{name}: {value:,.{0 if abs(value) >= 1000 else 5 if 0 < abs(value) < 0.02 else 2}f} {unit}".rstrip()
        + verdict,
        flush=True,
    )
