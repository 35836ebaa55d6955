"""Goes through an account's life with matrix-nio. Arguments: URL, user, password, and "register" or "login"."""

import asyncio
import sys

import nio

url, user, password, start = sys.argv[1:]


def expect(kind, response):
    assert isinstance(response, kind), response
    return response


async def main():
    phone, laptop = nio.AsyncClient(url, user), nio.AsyncClient(url, user)
    try:
        if start == "register":
            expect(nio.RegisterResponse, await phone.register(user, password, "Phone"))
            assert (await laptop.register(user, password)).status_code == "M_USER_IN_USE"
        else:
            expect(nio.LoginResponse, await phone.login(password, "Phone"))
        assert expect(nio.LoginError, await laptop.login("wrong")).status_code == "M_FORBIDDEN"
        expect(nio.LoginResponse, await laptop.login(password, "Laptop"))
        assert expect(nio.responses.WhoamiResponse, await laptop.whoami()).user_id == f"@{user}:example.org"

        listed = expect(nio.DevicesResponse, await laptop.devices()).devices
        assert {d.id: d.display_name for d in listed} == {phone.device_id: "Phone", laptop.device_id: "Laptop"}
        challenge = expect(nio.DeleteDevicesAuthResponse, await laptop.delete_devices([phone.device_id]))
        auth = {"type": "m.login.password", "user": user, "password": password, "session": challenge.session}
        expect(nio.DeleteDevicesResponse, await laptop.delete_devices([phone.device_id], auth))
        assert expect(nio.DevicesError, await phone.devices()).status_code == "M_UNKNOWN_TOKEN"
        assert [d.id for d in (await laptop.devices()).devices] == [laptop.device_id]

        expect(nio.GetOpenIDTokenResponse, await laptop.get_openid_token(laptop.user_id))
        phone.access_token = laptop.access_token
        expect(nio.LogoutResponse, await laptop.logout())
        assert expect(nio.DevicesError, await phone.devices()).status_code == "M_UNKNOWN_TOKEN"
    finally:
        await phone.close()
        await laptop.close()


asyncio.run(main())
