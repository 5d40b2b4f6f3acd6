"""One file over plain TCP: tcp_peer.py receive PORT FILE, and tcp_peer.py send PORT FILE HOST...

The sender serves all hosts at once, and ends when each has closed its side, which says that it has the file.
"""

import socket
import sys
from concurrent.futures import ThreadPoolExecutor


def receive(port, path):
    with socket.create_server(("", port)) as server:
        print("listening", flush=True)
        connection, _ = server.accept()
    with connection, open(path, "wb") as file:
        while data := connection.recv(1 << 20):
            file.write(data)


def send(port, path, *hosts):
    def serve(host):
        with socket.create_connection((host, port)) as connection, open(path, "rb") as file:
            connection.sendfile(file)
            connection.shutdown(socket.SHUT_WR)
            connection.recv(1)

    with ThreadPoolExecutor(len(hosts)) as pool:
        list(pool.map(serve, hosts))


if __name__ == "__main__":
    role, port, *rest = sys.argv[1:]
    {"receive": receive, "send": send}[role](int(port), *rest)
