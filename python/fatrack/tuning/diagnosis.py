def diagnose(d, t):
    return []
