def render(result: object, problem: object, outline: object) -> str:
    return ""
