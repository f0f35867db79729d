"""A visitor that speaks Bokeh's protocol, without the cost of a browser or of `bokeh.client`."""

import asyncio
import json
import re
from urllib.parse import urljoin
from uuid import uuid4

from tornado.httpclient import AsyncHTTPClient, HTTPRequest
from tornado.websocket import websocket_connect

_PATIENT = {"connect_timeout": 600, "request_timeout": 600}
_CONNECTIONS = 6
"""How many files a browser fetches from one server at once."""


class Visitor:
    def __init__(self, address):
        self.address = address
        self.received = []
        """The text of every message from the server."""

    async def open(self, query, drawing_s=0):
        """Fetch the page and its scripts, connect, pull the document, and take time to draw it."""
        http = AsyncHTTPClient(max_clients=200)
        page = (await http.fetch(f"{self.address}?{query}", **_PATIENT)).body.decode()
        paths = sorted(set(re.findall(r'"((?:\./)?static/[^"]+\.(?:js|css)[^"]*)"', page)))
        for first in range(0, len(paths), _CONNECTIONS):
            urls = [urljoin(self.address, path) for path in paths[first : first + _CONNECTIONS]]
            await asyncio.gather(*(http.fetch(url, **_PATIENT) for url in urls))
        token = re.search(r'"token":\s*"([^"]+)"', page)[1]
        url = self.address.replace("http", "ws", 1) + "ws"
        request = HTTPRequest(url, **_PATIENT)
        self._socket = await websocket_connect(request, subprotocols=["bokeh", token])
        await self.expect('"ACK"')
        self._send("PULL-DOC-REQ", {})
        self._document = json.loads(await self.expect('"roots"'))
        await asyncio.sleep(drawing_s)
        self._event("document_ready")

    async def expect(self, text):
        """Read up to the first message that holds the text, and return it."""
        while True:
            message = await self._socket.read_message()
            if message is None:
                raise ConnectionError("the server closed the connection")
            if isinstance(message, str):
                self.received.append(message)
                if text in message:
                    return message

    async def result(self, run):
        """Wait until the page has that run, and all that the server sent along with it."""
        if not any(re.search(rf"Run {run}: \d+ phases?, up to", text) for text in self.received):
            await self.expect(f">Run {run}: ")
        self._send("SERVER-INFO-REQ", {})
        await self.expect("SERVER-INFO-REPLY")

    def press_run(self):
        button = self._find(lambda data: 'data-action="run"' in data.get("html", ""))
        self._event("data_event", model={"id": button["id"]}, data=["run", ""])

    def type(self, label, text):
        field = self._find(lambda data: data.get("label", "").startswith(label))
        model = {"id": field["attributes"]["data"]["id"]}
        change = {"kind": "ModelChanged", "model": model, "attr": "value", "new": text}
        self._send("PATCH-DOC", {"events": [change]})

    def close(self):
        self._socket.close()

    def _find(self, matches):
        """The component whose parameters match."""
        nodes = [self._document]
        while True:
            node = nodes.pop()
            if isinstance(node, dict):
                if matches(node.get("attributes", {}).get("data", {}).get("attributes", {})):
                    return node
                nodes += node.values()
            elif isinstance(node, list):
                nodes += node

    def _event(self, name, **values):
        entries = {"type": "map", "entries": list(values.items())}
        event = {"type": "event", "name": name, "values": entries}
        sent = {"kind": "MessageSent", "msg_type": "bokeh_event", "msg_data": event}
        self._send("PATCH-DOC", {"events": [sent]})

    def _send(self, kind, content):
        for part in ({"msgid": uuid4().hex, "msgtype": kind}, {}, content):
            self._socket.write_message(json.dumps(part))
