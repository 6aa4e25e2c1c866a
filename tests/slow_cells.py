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

    def ends_cell(quoted):
        after = skip(quoted.end(), padding) if quoted else None
        return quoted and (after == len(text) or text[after] in enders)

    def quoted_cell(at):
        """What it holds, and where it ends."""
        if ends_cell(quoted := re.compile(r'"(?:[^"]|"")*+"').match(text, at)):
            cell = quoted[0][1:-1].replace('""', '"')
        elif ends_cell(quoted := re.compile(r'"(?:\\[^\r\n]|[^"\r\n])*+"').match(text, at)):
            cell = re.sub(r'\\(["\\])', r"\1", quoted[0][1:-1])
        else:
            return None
        if delimiter == "\t" and re.search("[\t\r\n]", quoted[0]):
            left, right = re.split("[\r\n]", text[:at])[-1], re.split("[\r\n]", text[quoted.end() :])[0]
            lines = re.split("\r\n|\r|\n", left + quoted[0] + right)
            if sum(line.count("\t") + 1 == width for line in lines) >= min(2, len(lines)):
                return None
        return cell, quoted.end()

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
            quoted = quoted_cell(at)
            if quoted is None:
                end = at
                while end < len(text) and text[end] not in enders:
                    end += 1
                cells.append(text[at:end].rstrip(padding))
                at = end
            else:
                cells.append(quoted[0])
                at = skip(quoted[1], padding)
            at = skip(at, gaps)
            if at == len(text) or text[at] in "\r\n":
                break
            at += not gaps
        if any(cells) and not is_remark(text[start:at], cells):
            rows.append((1 + len(re.findall("\r\n|\r|\n", text[:start])), cells))
        at += 2 if text.startswith("\r\n", at) else 1
    return rows
