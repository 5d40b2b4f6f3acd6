"""The wire format and the two protocol halves. Nothing here touches a socket, a file or a clock."""
