// Signs in with the npm package openid-client, and prints what it learnt as JSON.
// Arguments: the package's folder, the issuer, the client's id and secret, its redirect URI, and a session's cookie.
import { createRequire } from "node:module";

const [folder, issuer, id, secret, redirectUri, cookie] = process.argv.slice(1);
const client = await import(createRequire(`${folder}/`).resolve("openid-client"));
const visit = async (url) => new URL((await fetch(url, { redirect: "manual", headers: { cookie } })).headers.get("location"));

const results = [];
for (const method of [client.ClientSecretBasic, client.ClientSecretPost]) {
  const execute = [client.allowInsecureRequests, client.enableNonRepudiationChecks];
  const config = await client.discovery(new URL(issuer), id, {}, method(secret), { execute });
  const [verifier, state, nonce] = [client.randomPKCECodeVerifier(), client.randomState(), client.randomNonce()];
  const request = client.buildAuthorizationUrl(config, {
    redirect_uri: redirectUri,
    scope: "openid profile email",
    code_challenge: await client.calculatePKCECodeChallenge(verifier),
    code_challenge_method: "S256",
    max_age: 600,
    state,
    nonce,
  });
  const checks = { pkceCodeVerifier: verifier, expectedState: state, expectedNonce: nonce, maxAge: 600 };
  const tokens = await client.authorizationCodeGrant(config, await visit(request), checks);
  const userinfo = await client.fetchUserInfo(config, tokens.access_token, tokens.claims().sub);
  const signOut = client.buildEndSessionUrl(config, { id_token_hint: tokens.id_token, post_logout_redirect_uri: redirectUri });
  results.push({ claims: tokens.claims(), userinfo, signOut });
}
console.log(JSON.stringify({ results, afterSignOut: await visit(results[0].signOut) }));
