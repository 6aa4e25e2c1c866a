# Splitting delimited text into cells, with the line that each row starts on.
#
# Arrow's and DuckDB's readers either honour every quote or none, and lose line numbers at a quoted line break.

cdef enum:
    TAB = 9
    LF = 10
    CR = 13
    SPACE = 32
    QUOTE = 34
    BACKSLASH = 92
    NOT_QUOTED = -1
    NEEDS_MORE = -2


cdef inline bint is_line_end(uint8_t byte) noexcept nogil:
    return byte == LF or byte == CR


@cython.final
cdef class Splitter:
    """Splits blocks of text into rows of cells. A delimiter of SPACE stands for any run of spaces and tabs."""

    cdef const uint8_t[::1] text
    cdef uint8_t[::1] cells
    cdef Py_ssize_t size, width, longest_quote, written, counted_line, counted_cells
    cdef uint8_t delimiter
    cdef uint8_t escape  # what stands before a quote inside the quoted cell at hand
    cdef bint is_last
    cdef bint ends_cell[256]
    cdef bint is_padding[256]

    def __init__(self, uint8_t delimiter, Py_ssize_t width, Py_ssize_t longest_quote):
        """`width` is the number of cells in a row, or 0 while that is not known."""
        self.delimiter, self.width, self.longest_quote = delimiter, width, longest_quote
        for byte in range(256):
            self.ends_cell[byte] = byte in (delimiter, LF, CR) or (delimiter == SPACE and byte == TAB)
            self.is_padding[byte] = byte in (0, SPACE, TAB) and not self.ends_cell[byte]

    def split(
        self,
        const uint8_t[::1] text,
        bint is_last,
        uint8_t[::1] cells,
        int32_t[::1] offsets,
        int32_t[:, ::1] rows,
    ):
        """Split `text`, and return the numbers of rows, cells, bytes and lines read. Blank rows are left out.

        Cell i is `cells[offsets[i]:offsets[i + 1]]`. A row is (its first cell, its number of cells, that
        number less empty cells at its end, the lines before it). For n bytes, `cells` needs n places,
        `offsets` n + 2 and `rows` n // 2 + 1. Unless `is_last`, it stops before a row with an open quote.
        """
        cdef Py_ssize_t at = 0, n_rows = 0, n_cells = 0, line = 0
        cdef Py_ssize_t row_start, line_start, first, filled, breaks, close, position
        self.text, self.cells, self.size, self.is_last = text, cells, text.shape[0], is_last
        self.written, self.counted_line = 0, -1
        offsets[0] = 0
        with nogil:
            while at < self.size:
                row_start = line_start = at
                first, filled, breaks, close = n_cells, 0, 0, NOT_QUOTED
                at = self.skip_gap(at)
                while True:
                    at = self.skip_padding(at)
                    close = self.closing_quote(at, line_start)
                    if close == NEEDS_MORE:
                        break
                    if close == NOT_QUOTED:
                        at = self.copy_plain(at)
                    else:
                        for position in range(at, close):
                            if self.ends_line(position):
                                breaks, line_start = breaks + 1, position + 1
                        self.copy_quoted(at, close)
                        at = self.skip_padding(close + 1)
                    n_cells += 1
                    offsets[n_cells] = <int32_t> self.written
                    if offsets[n_cells] > offsets[n_cells - 1]:
                        filled = n_cells - first
                    at = self.skip_gap(at)
                    if at == self.size or is_line_end(text[at]):
                        break
                    at += self.delimiter != SPACE
                if close == NEEDS_MORE:
                    at, n_cells = row_start, first
                    break
                if filled and not self.is_comment_or_rule(row_start, at, n_cells - first):
                    rows[n_rows, 0], rows[n_rows, 1] = <int32_t> first, <int32_t> (n_cells - first)
                    rows[n_rows, 2], rows[n_rows, 3] = <int32_t> filled, <int32_t> line
                    n_rows += 1
                else:
                    n_cells, self.written = first, offsets[first]
                at = self.after_line_end(at)
                line += breaks + 1
        return n_rows, n_cells, at, line

    cdef inline Py_ssize_t skip_padding(self, Py_ssize_t at) noexcept nogil:
        while at < self.size and self.is_padding[self.text[at]]:
            at += 1
        return at

    cdef inline Py_ssize_t skip_gap(self, Py_ssize_t at) noexcept nogil:
        if self.delimiter == SPACE:
            while at < self.size and (self.text[at] == SPACE or self.text[at] == TAB):
                at += 1
        return at

    cdef inline bint ends_line(self, Py_ssize_t at) noexcept nogil:
        """True at the last byte of LF, CR or CRLF."""
        if self.text[at] == CR:
            return at + 1 == self.size or self.text[at + 1] != LF
        return self.text[at] == LF

    cdef inline Py_ssize_t after_line_end(self, Py_ssize_t at) noexcept nogil:
        if at == self.size:
            return at
        return at + 1 if self.ends_line(at) else at + 2

    cdef inline Py_ssize_t copy_plain(self, Py_ssize_t at) noexcept nogil:
        cdef Py_ssize_t written = self.written, size = self.size
        cdef const uint8_t* text = &self.text[0]
        cdef uint8_t* cells = &self.cells[0]
        while at < size and not self.ends_cell[text[at]]:
            cells[written] = text[at]
            written, at = written + 1, at + 1
        while written > self.written and self.is_padding[cells[written - 1]]:
            written -= 1
        self.written = written
        return at

    cdef inline void copy_quoted(self, Py_ssize_t at, Py_ssize_t close) noexcept nogil:
        at += 1
        while at < close:
            if self.text[at] == self.escape and self.text[at + 1] in (QUOTE, self.escape):
                at += 1
            self.cells[self.written] = self.text[at]
            self.written, at = self.written + 1, at + 1

    cdef inline Py_ssize_t closing_quote(self, Py_ssize_t opening, Py_ssize_t line_start) noexcept nogil:
        """Find the quote that closes the cell at `opening`, or return NOT_QUOTED or NEEDS_MORE (text).

        A quote opens a cell only if its partner ends one. Any other is part of the name.
        """
        if opening == self.size or self.text[opening] != QUOTE:
            return NOT_QUOTED
        cdef Py_ssize_t close = self.undoubled_quote(opening)
        if close == NEEDS_MORE:
            return close
        self.escape = QUOTE
        if not self.ends_quoted_cell(close):
            close, self.escape = self.unescaped_quote(opening), BACKSLASH
            if not self.ends_quoted_cell(close):
                return NOT_QUOTED
        if self.delimiter == TAB and self.swallows_cells(opening, close, line_start):
            return NOT_QUOTED
        return close

    cdef inline Py_ssize_t undoubled_quote(self, Py_ssize_t opening) noexcept nogil:
        cdef Py_ssize_t at = opening + 1, reach = min(self.size, opening + self.longest_quote)
        cdef const uint8_t* found
        while True:
            found = <const uint8_t*> memchr(&self.text[at], QUOTE, reach - at) if at < reach else NULL
            if found == NULL:
                return NEEDS_MORE if reach == self.size and not self.is_last else NOT_QUOTED
            at = found - &self.text[0]
            if at + 1 == self.size or self.text[at + 1] != QUOTE:
                return at
            at += 2

    cdef Py_ssize_t unescaped_quote(self, Py_ssize_t opening) noexcept nogil:
        """Find the line's next quote with no backslash before it, which is how Spark and MySQL escape quotes."""
        cdef Py_ssize_t at = opening + 1
        while at < self.size and not is_line_end(self.text[at]):
            if self.text[at] == QUOTE:
                return at
            at += 1 + (self.text[at] == BACKSLASH and at + 1 < self.size and not is_line_end(self.text[at + 1]))
        return NOT_QUOTED

    cdef inline bint ends_quoted_cell(self, Py_ssize_t close) noexcept nogil:
        cdef Py_ssize_t after = self.skip_padding(close + 1)
        return close >= 0 and (after == self.size or self.ends_cell[self.text[after]])

    cdef bint swallows_cells(self, Py_ssize_t opening, Py_ssize_t close, Py_ssize_t line) noexcept nogil:
        """Whether two quotes in a TSV are strays: the lines that they span are whole rows without them."""
        cdef Py_ssize_t at, whole_rows = 0
        cdef bint spans_cells = False, spans_lines = False
        for at in range(opening, close):
            if self.ends_cell[self.text[at]] and not spans_cells:
                spans_cells = True
                whole_rows += self.is_whole_row(line)
            if self.ends_line(at):
                spans_lines = True
                whole_rows += self.is_whole_row(at + 1)
        return whole_rows > spans_lines

    cdef bint is_whole_row(self, Py_ssize_t line) noexcept nogil:
        cdef Py_ssize_t at = line
        if line != self.counted_line:
            self.counted_line, self.counted_cells = line, 1
            while at < self.size and not is_line_end(self.text[at]):
                self.counted_cells += self.text[at] == TAB
                at += 1
        return self.counted_cells == self.width

    cdef inline bint is_comment_or_rule(self, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t n_cells) noexcept nogil:
        """Whether a row is a comment or a ruled line. `#hashtag` is a name, and so is `# 1` in a whole row."""
        cdef uint8_t byte = self.text[start]
        cdef Py_ssize_t at, dashes = 0
        if (byte == c'#' or byte == c'%') and self.width:
            if n_cells == 1:
                return True
            return self.text[start + 1] == SPACE and (self.delimiter == SPACE or n_cells != self.width)
        for at in range(start, stop):
            byte = self.text[at]
            if byte == c'-' or byte == c'=':
                dashes += 1
            elif not (byte == c'+' or byte == c':' or byte == SPACE or byte == self.delimiter):
                return False
        return dashes > n_cells + 1
