"""The slow, obvious twin of the kernel that splits delimited text."""

import re


def slow_split(text, delimiter, width):
    """(line, cells) for each row that has something in it."""
    gaps = " \t" if delimiter == " " else ""
    enders = delimiter + gaps + "\r\n"
    padding = "".join(letter for letter in "\0 \t" if letter not in enders)

    def skip(at, letters):
        while at < len(text) and text[at] in letters:
            at += 1
        return at

    def closing_quote(at):
        quoted = re.compile(r'"(?:[^"]|"")*+"').match(text, at)
        if quoted is None:
            return None
        after = skip(quoted.end(), padding)
        if after < len(text) and text[after] not in enders:
            return None
        if delimiter == "\t" and re.search("[\t\r\n]", quoted[0]):
            left, right = re.split("[\r\n]", text[:at])[-1], re.split("[\r\n]", text[quoted.end() :])[0]
            lines = re.split("\r\n|\r|\n", left + quoted[0] + right)
            if sum(line.count("\t") + 1 == width for line in lines) >= min(2, len(lines)):
                return None
        return quoted.end() - 1

    def is_remark(raw, cells):
        if width and raw[0] in "#%":
            return len(cells) == 1 or (raw[1] == " " and (delimiter == " " or len(cells) != width))
        is_ruled = all(letter in "-=+: " + delimiter for letter in raw)
        return is_ruled and raw.count("-") + raw.count("=") > len(cells) + 1

    rows, at = [], 0
    while at < len(text):
        start, cells = at, []
        at = skip(at, gaps)
        while True:
            at = skip(at, padding)
            close = closing_quote(at)
            if close is None:
                end = at
                while end < len(text) and text[end] not in enders:
                    end += 1
                cells.append(text[at:end].rstrip(padding))
                at = end
            else:
                cells.append(text[at + 1 : close].replace('""', '"'))
                at = skip(close + 1, padding)
            at = skip(at, gaps)
            if at == len(text) or text[at] in "\r\n":
                break
            at += not gaps
        if any(cells) and not is_remark(text[start:at], cells):
            rows.append((1 + len(re.findall("\r\n|\r|\n", text[:start])), cells))
        at += 2 if text.startswith("\r\n", at) else 1
    return rows
