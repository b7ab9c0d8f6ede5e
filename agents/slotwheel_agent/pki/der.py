"""Just enough ASN.1 DER to walk a certificate. Bad input raises `ValueError`.

Each element is a tag, a length and a body, and a sequence's body is more elements. So
`30 03 02 01 05` is a sequence that holds the integer 5.
"""

from typing import NamedTuple

INTEGER, UTC_TIME, GENERALIZED_TIME, SEQUENCE = 0x02, 0x17, 0x18, 0x30


class Element(NamedTuple):
    tag: int
    body: bytes
    # With its tag and length, which is what signatures cover.
    whole: bytes

    def parts(self) -> list["Element"]:
        return parse(self.body)

    def integer(self) -> int:
        return int.from_bytes(self.body, signed=True)

    def bits(self) -> bytes:
        """A bit string's bytes, without the count of unused bits that leads them."""
        return self.body[1:]

    def oid(self) -> str:
        """An object identifier in its dotted form."""
        if not 0 < len(self.body) <= 256 or self.body[-1] & 0x80:
            raise ValueError("not an object identifier")
        numbers, number = [], 0
        for byte in self.body:
            number = number << 7 | byte & 0x7F
            if byte < 0x80:
                numbers.append(number)
                number = 0
        first = min(numbers[0] // 40, 2)
        return ".".join(map(str, (first, numbers[0] - 40 * first, *numbers[1:])))


def parse(data: bytes) -> list[Element]:
    """The elements that follow each other in `data`."""
    elements, start = [], 0
    while start < len(data):
        tag, length = data[start : start + 2]
        body = start + 2
        if length & 0x80:  # The rest of that byte counts the bytes of the length.
            body += length & 0x7F
            length = int.from_bytes(data[start + 2 : body])
        end = body + length
        if end > len(data):
            raise ValueError("cut short")
        elements.append(Element(tag, data[body:end], data[start:end]))
        start = end
    return elements


def only(data: bytes) -> Element:
    (element,) = parse(data)
    return element
