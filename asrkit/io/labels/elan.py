"""ELAN's annotation files (.eaf)."""

import os
import re
import unicodedata
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import quote, unquote
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from asrkit.io.labels.intervals import Interval, Tier
from asrkit.io.labels.textgrid import layers
from asrkit.io.labels.times import span
from asrkit.io.text import number, read_text
from asrkit.runtime.errors import InputError

_SAVE_AGAIN = "Save it again from ELAN."
_MEDIA = "HEADER/MEDIA_DESCRIPTOR"
_MILLISECOND = 0.001
_DEEPEST_REFERENCE = 20
_SCHEMA = {
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "xsi:noNamespaceSchemaLocation": "http://www.mpi.nl/tools/elan/EAFv2.8.xsd",
}
_MEDIA_TYPES = {".wav": "audio/x-wav", ".mp4": "video/mp4", ".mpg": "video/mpeg", ".mov": "video/quicktime"}
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")

Span = tuple[float, float]


def read_elan(path: Path) -> list[Tier]:
    """Every tier, with times in the recording. Annotations that share one stretch of time are joined."""
    document = _parse(path)
    spans = _aligned_spans(document, path)
    references = {note.get("ANNOTATION_ID"): note.get("ANNOTATION_REF") for note in document.iter("REF_ANNOTATION")}

    def span_of(name: str | None) -> Span:
        """An annotation's own times, or those of the one that it refers to."""
        for _ in range(_DEEPEST_REFERENCE):
            name = references.get(name, name)
        if name not in spans:
            raise InputError(f'{path}: annotation "{name}" has no times. Align it in ELAN, or delete it.')
        return spans[name]

    tiers = []
    for tier in document.findall("TIER"):
        labels: dict[Span, list[str]] = {}
        for note in tier.findall("ANNOTATION/*"):
            text = unicodedata.normalize("NFC", note.findtext("ANNOTATION_VALUE", ""))
            if words := text.split():
                labels.setdefault(span_of(note.get("ANNOTATION_ID")), []).extend(words)
        intervals = [Interval(" ".join(words), *times) for times, words in sorted(labels.items())]
        speaker = tier.get("PARTICIPANT", "").strip()
        tiers.append(Tier(tier.get("TIER_ID", ""), intervals, speaker, tier.get("PARENT_REF", "")))
    return tiers


def read_media_names(path: Path) -> list[str]:
    """The names, without folders, of the recordings that the file annotates."""
    urls = [media.get("MEDIA_URL") or media.get("RELATIVE_MEDIA_URL", "") for media in _parse(path).findall(_MEDIA)]
    return [re.split(r"[/\\]", unquote(url))[-1] for url in urls]


def _parse(path: Path) -> Element:
    text = read_text(path)
    # Entities can name other files and hosts, or expand without end. They can be declared only in a DOCTYPE.
    if "<!DOCTYPE" in text:
        raise InputError(f"{path}: has a DOCTYPE, which ELAN does not write and asrkit does not follow. Delete it.")
    try:
        document = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: is not complete XML ({error}). {_SAVE_AGAIN}") from None
    if document.tag != "ANNOTATION_DOCUMENT":
        raise InputError(f"{path}: is not an ELAN file. {_SAVE_AGAIN}")
    if any(header.get("TIME_UNITS", "milliseconds") != "milliseconds" for header in document.findall("HEADER")):
        raise InputError(f"{path}: does not count time in milliseconds. {_SAVE_AGAIN}")
    return document


def _aligned_spans(document: Element, path: Path) -> dict[str | None, Span]:
    """The times of each annotation that has its own. A run of them with unaligned slots between shares one span."""
    slots = {slot.get("TIME_SLOT_ID"): slot.get("TIME_VALUE") for slot in document.iter("TIME_SLOT")}
    # The annotations' clock may start some way into the recording. Audio counts before video.
    media = sorted(document.findall(_MEDIA), key=lambda one: not one.get("MIME_TYPE", "").startswith("audio"))
    origin = _MILLISECOND * number(media[0].get("TIME_ORIGIN", "0"), str(path), "the time origin") if media else 0.0
    spans: dict[str | None, Span] = {}
    for tier in document.findall("TIER"):
        run: list[Element] = []
        for note in tier.findall("ANNOTATION/ALIGNABLE_ANNOTATION"):
            if not {note.get("TIME_SLOT_REF1"), note.get("TIME_SLOT_REF2")} <= slots.keys():
                raise InputError(f"{path}: has an annotation whose time slot is missing. {_SAVE_AGAIN}")
            run.append(note)
            first = slots[run[0].get("TIME_SLOT_REF1")]
            last = slots[note.get("TIME_SLOT_REF2")]
            if last is None:
                continue
            if first is not None:
                start, end = span(first, last, str(path), _MILLISECOND)
                times = round(origin + start, 7), round(origin + end, 7)
                spans |= {member.get("ANNOTATION_ID"): times for member in run}
            run = []
    return spans


def format_elan(tiers: Sequence[Tier], media: Path | None, path: Path | None) -> str:
    """Independent tiers, linked to `media` both absolutely and from the `path` that the file will have."""
    date = datetime.now(UTC).isoformat(timespec="seconds")
    document = Element("ANNOTATION_DOCUMENT", _SCHEMA, AUTHOR="", DATE=date, FORMAT="2.8", VERSION="2.8")
    header = SubElement(document, "HEADER", MEDIA_FILE="", TIME_UNITS="milliseconds")
    if media:
        relative = quote(os.path.relpath(media, (path or media).parent))
        link = {"MEDIA_URL": media.absolute().as_uri(), "RELATIVE_MEDIA_URL": f"./{relative}"}
        SubElement(header, "MEDIA_DESCRIPTOR", link, MIME_TYPE=_MEDIA_TYPES.get(media.suffix.lower(), "audio/*"))
    slots = SubElement(document, "TIME_ORDER")
    for tier in tiers:
        for name, layer in layers(tier.intervals, tier.name).items():
            owner = {"PARTICIPANT": tier.participant} if tier.participant else {}
            element = SubElement(document, "TIER", owner, LINGUISTIC_TYPE_REF="default-lt", TIER_ID=name)
            for item in layer:
                links = {"ANNOTATION_ID": f"a{len(slots) // 2 + 1}"}
                for side, time in (("TIME_SLOT_REF1", item.start), ("TIME_SLOT_REF2", item.end)):
                    links[side] = f"ts{len(slots) + 1}"
                    SubElement(slots, "TIME_SLOT", TIME_SLOT_ID=links[side], TIME_VALUE=str(round(time / _MILLISECOND)))
                note = SubElement(SubElement(element, "ANNOTATION"), "ALIGNABLE_ANNOTATION", links)
                SubElement(note, "ANNOTATION_VALUE").text = item.label
    SubElement(header, "PROPERTY", NAME="lastUsedAnnotationId").text = str(len(slots) // 2)
    slots[:] = sorted(slots, key=lambda slot: int(slot.attrib["TIME_VALUE"]))
    SubElement(document, "LINGUISTIC_TYPE", LINGUISTIC_TYPE_ID="default-lt", TIME_ALIGNABLE="true")
    ElementTree.indent(document)
    return _NOT_IN_XML.sub("", ElementTree.tostring(document, "UTF-8", xml_declaration=True).decode()) + "\n"
