"""Stands in for matrix-synapse-rest-password-provider, which is not packaged. It is loaded and it asks in the same way."""

import requests


class RestAuthProvider:
    def __init__(self, config, account_handler):
        self.url = config["endpoint"] + "/_matrix-internal/identity/v1/check_credentials"
        self.synapse = account_handler

    @staticmethod
    def parse_config(config):
        return config

    async def check_password(self, user_id, password):
        # Synapse runs on Twisted, so there is no asyncio loop to hand this to.
        reply = requests.post(self.url, json={"user": {"id": user_id, "password": password}})  # noqa: ASYNC210
        reply.raise_for_status()
        accepted = reply.json()["auth"]["success"]
        if accepted and not await self.synapse.check_user_exists(user_id):
            await self.synapse.register_user(user_id[1:].partition(":")[0])
        return accepted
