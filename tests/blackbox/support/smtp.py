"""Runs aiosmtpd, and appends each mail to mail.jsonl. It refuses, quoting it, any mail to bounce@…"""

import asyncio
import email
import email.policy
import json
import logging
import ssl
import sys
import warnings

from aiosmtpd.smtp import SMTP, AuthResult

logging.disable(logging.CRITICAL)
warnings.simplefilter("ignore")


def record(mail):
    with open("mail.jsonl", "a") as file:
        print(json.dumps(mail), file=file)


class Handler:
    async def handle_EHLO(self, server, session, envelope, hostname, responses):
        if "." not in hostname:
            return ["504 need a fully-qualified host name"]
        session.host_name = hostname
        return responses

    async def handle_DATA(self, server, session, envelope):
        message = email.message_from_bytes(envelope.content, policy=email.policy.default)
        text = message.get_body(("plain",)).get_content().replace("\r\n", "\n")
        if envelope.rcpt_tos[0].startswith("bounce@"):
            return "554 refused: " + text.splitlines()[0]
        mail = {"to": envelope.rcpt_tos, "from": message["From"], "subject": message["Subject"], "text": text}
        if html := message.get_body(("html",)):
            mail |= {"html": html.get_content(), "parts": [part.get_content_type() for part in message.walk()]}
        record(mail)
        return "250 OK"


def authenticate(server, session, envelope, mechanism, given):
    return AuthResult(success=(given.login, given.password) == (b"chat", b"smtp p@ss"), handled=False)


async def main(security):
    context, options = None, {}
    if security != "Plain":
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        context.load_cert_chain("server.pem", "server.key")
        options = {"authenticator": authenticate, "auth_required": True, "auth_require_tls": False}
    if security == "StartTls":
        options |= {"tls_context": context, "require_starttls": True, "auth_require_tls": True}
    server = await asyncio.get_running_loop().create_server(
        lambda: SMTP(Handler(), hostname="localhost", enable_SMTPUTF8=True, **options),
        "127.0.0.1",
        0,
        ssl=context if security == "Tls" else None,
    )
    print(server.sockets[0].getsockname()[1])
    await server.serve_forever()


asyncio.run(main(sys.argv[1]))
