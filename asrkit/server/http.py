"""OpenAI's interface for transcription."""

import asyncio
import math
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from typing import Any

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from asrkit.audio.reading import read_file
from asrkit.inference.outputs import transcript_result
from asrkit.inference.transcript import Sentence
from asrkit.io.labels.cues import subtitle_cues
from asrkit.io.labels.subtitles import format_srt, format_vtt
from asrkit.runtime.errors import InputError, suggestion
from asrkit.server.service import GRACE_SECONDS, Refusal, Service, transcribe

_FORMATS = ("json", "verbose_json", "text", "srt", "vtt")
_MODEL = {"id": "asrkit", "object": "model", "created": 0, "owned_by": "asrkit"}
# The interface requires these of a segment, and only Whisper has them.
_WHISPERS_OWN = {"seek": 0, "tokens": [], "temperature": 0.0, "compression_ratio": 1.0, "no_speech_prob": 0.0}


@asynccontextmanager
async def serving(service: Service, host: str, port: int) -> AsyncIterator[int]:
    """Gives the port."""
    app = web.Application(middlewares=[_errors_as_json], client_max_size=service.most_bytes)
    app.router.add_post("/v1/audio/transcriptions", partial(_transcription, service))
    app.router.add_get("/v1/models", partial(_answer, {"object": "list", "data": [_MODEL]}))
    app.router.add_get("/v1/models/asrkit", partial(_answer, _MODEL))
    idle = service.options.idle_seconds
    runner = web.AppRunner(app, access_log=None, keepalive_timeout=idle, shutdown_timeout=GRACE_SECONDS)
    await runner.setup()
    try:
        await web.TCPSite(runner, host, port).start()
        yield runner.addresses[0][1]
    finally:
        await runner.cleanup()


@web.middleware
async def _errors_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except Refusal as error:
        refusal = error
    except InputError as error:
        refusal = Refusal(str(error), "bad_audio")
    except web.HTTPException as error:
        refusal = Refusal(f"{error.reason}. Use POST /v1/audio/transcriptions.", "bad_request", error.status)
    kind = "server_error" if refusal.status >= 500 else "invalid_request_error"
    content = {"message": str(refusal), "type": kind, "param": None, "code": refusal.code}
    return web.json_response({"error": content}, status=refusal.status)


async def _answer(content: dict[str, Any], _: web.Request) -> web.Response:
    return web.json_response(content)


async def _transcription(service: Service, request: web.Request) -> web.Response:
    with service.client():
        form = await _form(service, request)
        upload = form.get("file")
        if not isinstance(upload, web.FileField):
            raise Refusal("there is no audio. Upload it as the part `file` of a multipart form.", "no_file")
        format = str(form.get("response_format", "json"))[:40]
        if format not in _FORMATS:
            raise Refusal(f'response_format cannot be "{format}". {suggestion(format, _FORMATS)}', "bad_format")
        if form.get("stream") in ("true", "True", "1"):
            raise Refusal("replies are not streamed. Leave out `stream`.", "bad_format")
        transcriber = await service.current()
        # The name that the client gave its file plays no part.
        reading = upload.file, "the upload", transcriber.front_end.rate, service.reading, service.check_length
        job = service.pool.submit(lambda: transcribe(transcriber, read_file(*reading).samples))
        transcript = await asyncio.wrap_future(job)

    if format == "text":
        return web.Response(text=transcript.text + "\n")
    if format in ("srt", "vtt"):
        write = format_srt if format == "srt" else format_vtt
        return web.Response(text=write(subtitle_cues(transcript.words)))
    record = transcript_result("", transcript).record
    if format == "verbose_json":
        segments = [_segment(number, sentence) for number, sentence in enumerate(transcript.sentences)]
        record |= {"task": "transcribe", "language": service.language, "segments": segments}
    return web.json_response(record)


def _segment(number: int, sentence: Sentence) -> dict[str, Any]:
    segment = {"id": number, "start": sentence.start, "end": sentence.end, "text": sentence.text, **_WHISPERS_OWN}
    return segment | {"avg_logprob": math.log(max(sentence.confidence or 0.0, 1e-6))}


async def _form(service: Service, request: web.Request) -> Any:
    if (request.content_length or 0) > service.most_bytes:
        raise service.too_large()
    try:
        return await asyncio.wait_for(request.post(), service.options.idle_seconds)
    except web.HTTPRequestEntityTooLarge:
        raise service.too_large() from None
    except TimeoutError:
        raise Refusal("the upload took too long. Send it faster, or raise --idle-seconds.", "idle", 408) from None
    except (ValueError, LookupError, RuntimeError, AssertionError, HttpProcessingError, ConnectionError):
        raise Refusal("the form is damaged or was cut short. Send it again.", "bad_request") from None
