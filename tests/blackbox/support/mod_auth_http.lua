-- Stands in for the community module of this name, which Debian does not package. It reads the same
-- two settings and asks the same questions. Prosody itself has applied SASLprep to the password by then.

local http = require "net.http"
local wait_for = require "util.async".wait_for
local base64 = require "util.encodings".base64.encode

local url = module:get_option_string("http_auth_url")
local credentials = module:get_option_string("http_auth_credentials")

local function ask(question, user, password)
	local query = http.formencode({ user = user, server = module.host, pass = password })
	local headers = { Authorization = credentials and "Basic " .. base64(credentials) }
	local reply = wait_for(http.request(("%s/%s?%s"):format(url, question, query), { headers = headers }))
	return reply ~= nil and reply.code == 200 and reply.body == "true"
end

local function plain_test(_, user, password)
	return ask("check_password", user, password), true
end

module:provides("auth", {
	user_exists = function(user) return ask("user_exists", user) end,
	get_sasl_handler = function() return require "util.sasl".new(module.host, { plain_test = plain_test }) end,
})
