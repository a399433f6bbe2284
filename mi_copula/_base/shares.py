"""Shares as text, which never rounds some to none or to all."""


def percent(share: float, decimals: int = 0) -> str:
    """Such as "12%", "<1%" or ">99%"."""
    step = 10.0 ** -(decimals + 2)
    if 0 < share < step:
        return f"<{step:.{decimals}%}"
    if 1 - step < share < 1:
        return f">{1 - step:.{decimals}%}"
    return f"{share:.{decimals}%}"
