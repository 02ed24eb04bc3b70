// oidc-provider as a hospital's sign-in and as an EHR's, on loopback: node provider.cjs PORT CALLBACK_URL
// Any password will do. A name that begins with "patient" is a patient's own login, and `launch` is the patient's id.
const { createServer } = require("node:http");
const { pathToFileURL } = require("node:url");

async function main(port, callback) {
  const { default: Provider } = await import(pathToFileURL(require.resolve("oidc-provider")).href);
  const issuer = `http://127.0.0.1:${port}`;
  const claims = (id) => ({ sub: id, name: id, roles: ["reviewer"], fhirUser: id.startsWith("patient") ? "Patient/p" : `Practitioner/${id}` });
  const provider = new Provider(issuer, {
    clients: [
      { client_id: "screen", client_secret: "the screen's secret", redirect_uris: [callback] },
      { client_id: "launched", token_endpoint_auth_method: "none", redirect_uris: [callback] },
    ],
    pkce: { required: () => true },
    scopes: ["openid", "launch", "fhirUser"],
    claims: { openid: ["sub", "roles"], profile: ["name"], fhirUser: ["fhirUser"] },
    extraParams: ["launch", "aud"],
    conformIdTokenClaims: false,
    findAccount: (_, id) => ({ accountId: id, claims: () => claims(id) }),
  });
  const launches = new Map();
  provider.use(async (context, next) => {
    if (context.path === "/fhir/.well-known/smart-configuration") {
      context.body = { issuer, jwks_uri: `${issuer}/jwks`, authorization_endpoint: `${issuer}/auth`, token_endpoint: `${issuer}/token` };
      return;
    }
    if (context.query.launch && context.query.aud === `${issuer}/fhir`) launches.set(context.query.nonce, context.query.launch);
    await next();
    if (context.oidc?.route === "token") context.body.patient = launches.get(context.oidc.entities.AuthorizationCode?.nonce);
  });
  createServer(provider.callback()).listen(port, "127.0.0.1");
}

main(...process.argv.slice(2));
