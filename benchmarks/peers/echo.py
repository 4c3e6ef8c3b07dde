"""Bare servers that answer an update with an `applied` and a block of the service's sizes."""

import json
import socket
import sys
import threading

import uvicorn
from fastapi import FastAPI, WebSocket, WebSocketDisconnect

APPLIED = '{"type":"applied","seq":1000,"at":20020,"set":{"I":0.001},"by":"c1","index":1000}'
BLOCK = bytes(32 + 2 * 20 * 8)

app = FastAPI()


@app.websocket("/")
async def echo(websocket: WebSocket) -> None:
    await websocket.accept()
    try:
        await websocket.send_bytes(BLOCK)
        while True:
            await websocket.receive_text()
            await websocket.send_text(APPLIED)
            await websocket.send_bytes(BLOCK)
    except WebSocketDisconnect:
        pass


def serve_tcp(listener: socket.socket) -> None:
    while True:
        with listener.accept()[0] as connection:
            while connection.recv(4096):
                connection.sendall(APPLIED.encode() + BLOCK)


if __name__ == "__main__":
    listeners = {name: socket.create_server(("127.0.0.1", 0)) for name in ("fastapi", "tcp")}
    for each in listeners.values():
        each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    server = uvicorn.Server(uvicorn.Config(app, log_level="warning", ws_per_message_deflate=False))
    threading.Thread(target=server.run, args=([listeners["fastapi"]],), daemon=True).start()
    threading.Thread(target=serve_tcp, args=(listeners["tcp"],), daemon=True).start()
    for _ in sys.stdin:
        print(json.dumps({name: each.getsockname()[1] for name, each in listeners.items()}), flush=True)
