"""Seeded damage to a text, as a typing error, a bad transfer or another program does it."""

import re

NUMBERS = ["0", "-1", "1e308", "1e-320", "1e-90", "1e11", "nan", "inf", "", "1,000", "9" * 400, "٣"]
SIGNS = [*"\n\t\"',;:|#%[]()=<>-_./\\{} \0é³", "\r\n", "Gy", "cc", "EQD2", "Dose", "differential"]


def mutated(text, source, words=()):
    """The text after one to four changes, half of them near its start, where the header is."""
    for _ in range(source.choice([1, 1, 2, 4])):
        text = _changed(text, source, [*SIGNS, *words]) or " "
    return text


def _changed(text, source, words):
    def place(count):
        return source.randrange(min(count, max(12, count // 8)) if source.random() < 0.5 else count)

    at, lines = place(len(text)), text.split("\n")
    line, other = place(len(lines)), place(len(lines))
    numbers = list(re.finditer(r"\d+\.?\d*", text))
    match source.randrange(8):
        case 0:
            return text[:at]
        case 1:
            return text[:at] + text[at + source.choice([1, 3, 30]) :]
        case 2 | 3:
            return text[:at] + source.choice(words) + text[at:]
        case 4 | 5 if numbers:
            number = numbers[place(len(numbers))]
            return text[: number.start()] + source.choice(NUMBERS) + text[number.end() :]
        case 6:
            lines.insert(other, lines[line])
        case _:
            del lines[line : line + source.choice([1, 1, 3, 200])]
    return "\n".join(lines)
