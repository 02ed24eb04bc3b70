// `server.cjs PORT POINTS`: Medplum's own router, search and validator, in memory. Medplum's full server cannot be
// installed from npm, so what it adds is imitated here: HTTP, ids, paging, Subscriptions, and a quota of POINTS a minute.
const { createHmac } = require("node:crypto");
const { createServer } = require("node:http");
const { text } = require("node:stream/consumers");
// Medplum needs the name to load, and Node has it only from version 22.
globalThis.WebSocket ??= class {};
const core = require("@medplum/core");
const { readJson } = require("@medplum/definitions");
const { FhirRouter, MemoryRepository } = require("@medplum/fhir-router");

const [port, pointsAMinute] = process.argv.slice(2).map(Number);
const base = `http://127.0.0.1:${port}/fhir/R4`;
// The tests' own client is an administrator, who may choose ids and has no quota.
const ADMINISTRATOR = "Bearer the-tests-own-token";
const POINTS = { read: 1, search: 20, write: 100 };

for (const name of ["types", "resources", "medplum"]) {
  core.indexStructureDefinitionBundle(readJson(`fhir/r4/profiles-${name}.json`));
}
core.indexSearchParameterBundle(readJson("fhir/r4/search-parameters.json"));

class Repository extends MemoryRepository {
  deleted = new Set();

  async createResource(resource, options, isUpdate) {
    core.validateResource(resource);
    const stored = await super.createResource(resource, options, isUpdate);
    await this.notify(stored, isUpdate ? "update" : "create");
    return stored;
  }

  async deleteResource(type, id, options) {
    const deleted = await this.readResource(type, id);
    await super.deleteResource(type, id, options);
    this.deleted.add(`${type}/${id}`);
    await this.notify(deleted, "delete");
  }

  async readResource(type, id) {
    return super.readResource(type, id).catch((error) => {
      throw this.deleted.has(`${type}/${id}`) ? new core.OperationOutcomeError(core.gone) : error;
    });
  }

  async conditionalCreate(resource, search, options) {
    core.validateResource(resource);
    return super.conditionalCreate(resource, search, options);
  }

  // A Subscription keeps the status that it came with, and only an active one fires.
  async notify(resource, interaction) {
    for (const subscription of await this.searchResources(core.parseSearchRequest("Subscription?status=active"))) {
      if (core.matchesSearchRequest(resource, core.parseSearchRequest(subscription.criteria))) {
        send(subscription, resource, interaction).catch(console.error);
      }
    }
  }
}

async function send(subscription, resource, interaction) {
  const values = (name) => subscription.extension.filter((one) => one.url.endsWith(name)).map((one) => one.valueCode ?? one.valueString);
  const headers = Object.fromEntries(subscription.channel.header.map((header) => header.split(":")));
  let body = JSON.stringify(resource);
  if (interaction === "delete") {
    headers["x-medplum-deleted-resource"] = core.getReferenceString(resource);
    body = "{}";
  }
  headers["x-signature"] = createHmac("sha256", values("subscription-secret")[0]).update(body).digest("hex");
  if (values("subscription-supported-interaction").includes(interaction)) {
    await fetch(subscription.channel.endpoint, { method: "POST", headers, body });
  }
}

const router = new FhirRouter();
const repository = new Repository();
router.add("GET", "metadata", async () => [core.allOk, capabilities()]);

function capabilities() {
  const interaction = ["read", "vread", "update", "delete", "history-instance", "create", "search-type"];
  const resource = core.getResourceTypes().map((type) => ({ type, interaction: interaction.map((code) => ({ code })) }));
  const rest = [{ mode: "server", resource, interaction: [{ code: "transaction" }, { code: "batch" }] }];
  return { resourceType: "CapabilityStatement", fhirVersion: "4.0.1", software: { name: "medplum" }, rest };
}

let quota = { left: 0, until: 0 };

// Takes a request's points from the quota, and says whether they were there.
function spend(method, path, body) {
  if (Date.now() >= quota.until) {
    quota = { left: pointsAMinute, until: Date.now() + 60000 };
  }
  const reading = path.includes("/") ? POINTS.read : POINTS.search;
  quota.left -= method === "GET" ? reading : POINTS.write * (body?.entry?.length ?? 1);
  return quota.left >= 0;
}

function addNextLink(page, url) {
  const offset = Number(url.searchParams.get("_offset") ?? 0) + (page.entry?.length ?? 0);
  if (offset < page.total) {
    url.searchParams.set("_offset", offset);
    page.link = [{ relation: "next", url: url.href }];
  }
}

// The outcome, and the resource if there is one.
async function answer(request, response) {
  const url = new URL(request.url, base);
  const path = url.pathname.replace(/^\/fhir\/R4\/?/, "");
  const body = JSON.parse((await text(request)) || "null");
  const { method, headers } = request;
  if (headers.authorization !== ADMINISTRATOR) {
    if (!spend(method, path, body)) {
      const seconds = Math.ceil((quota.until - Date.now()) / 1000);
      response.setHeader("ratelimit", `"requests";r=5000;t=1, "fhirInteractions";r=0;t=${seconds}`);
      console.log("the quota is spent");
      return [core.tooManyRequests];
    }
    if (method === "PUT") {
      await repository.readReference({ reference: path });
    }
  }
  const asked = { method, url: path + url.search, pathname: "", params: {}, query: {}, headers, body };
  const [outcome, resource] = await router.handleRequest(asked, repository);
  if (resource?.type === "searchset") {
    addNextLink(resource, url);
  }
  return [outcome, resource];
}

createServer(async (request, response) => {
  const [outcome, resource] = await answer(request, response).catch((error) => [core.normalizeOperationOutcome(error)]);
  if (resource?.meta?.versionId) {
    response.setHeader("etag", `W/"${resource.meta.versionId}"`);
  }
  if (core.isCreated(outcome)) {
    response.setHeader("location", `${base}/${core.getReferenceString(resource)}`);
  }
  response.writeHead(core.getStatus(outcome), { "content-type": "application/fhir+json" });
  response.end(resource && request.headers.prefer === "return=minimal" ? "" : JSON.stringify(resource ?? outcome));
}).listen(port, "127.0.0.1");
