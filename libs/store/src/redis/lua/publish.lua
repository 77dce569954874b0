-- Adds results to the outbox, together with the sealer's live rows and its record of what it has emitted.
-- KEYS[2]   leases
-- KEYS[3]   the sealer's record
-- KEYS[4]   the names of the slot's changing keys
-- KEYS[5]   names a write from its rehearsal until it is made, so that writers take turns and do not outdate each other
-- KEYS[6..] the keys that the plan refers to by position. A topic has its results, and an index of them whose
--           members are "sequence previous bytesBefore createdAtMs"
-- ARGV[2]   JSON: { lease, epoch, id, channel, results: [{ topic, data, index }],
--                   live: [{ key, isWhole, recordCount }], set: [[field, text]], unset: [field], drop: [key], carried: key }
--           With no lease, nothing is fenced and a repeat is added again.
-- ARGV[3..] each live key's records; then the carried state; then each result
-- Returns   the slot's changedAt and pushedAt; or { 'busy' } from a rehearsal that must wait its turn
-- Errors    FENCED

local TURN_MS = 300

if plan.lease and not holds(KEYS[2], plan.lease, plan.epoch) then
  return FENCED
end
if plan.lease and redis.call('HGET', KEYS[2], plan.lease .. ':published') == plan.id then
  return redis.call('HMGET', meta, 'changedAt', 'pushedAt')
end
-- The write that ends a turn may have no attachments, as when Redis has declined its transaction.
local writer = plan.lease and plan.lease .. ' ' .. plan.id
if isRehearsal and not redis.call('SET', KEYS[5], writer, 'NX', 'PX', TURN_MS) then
  return { 'busy' }
elseif writer and not isRehearsal and redis.call('GET', KEYS[5]) == writer then
  redis.call('DEL', KEYS[5])
end

local heads, totals = {}, {}
for index, result in ipairs(plan.results) do
  local previous = heads[result.topic] or numberAt(meta, 'head:' .. result.topic)
  local bytesBefore = totals[result.topic] or numberAt(meta, 'bytes:' .. result.topic)
  heads[result.topic], totals[result.topic] = nextIdAfter(previous), bytesBefore + plan.sizes[index]
  local sequence = digits(heads[result.topic])
  local summary = table.concat({ sequence, digits(previous), digits(bytesBefore), digits(atMicros / 1000) }, ' ')
  entries[index] = { result.data, sequence .. '-0', 'summary', summary, 'result', false }
end
local refusal = checkEntries()
if refusal then
  return refusal
end

if plan.lease then
  redis.call('HSET', KEYS[2], plan.lease .. ':published', plan.id)
else
  -- No replay would give these again.
  stamp('pushedAt')
end
stamp('changedAt')

for index, result in ipairs(plan.results) do
  local topic, summary = result.topic, entries[index][4]
  redis.call('ZADD', KEYS[result.index], string.match(summary, '%d+'), summary)
  redis.call('HSET', meta, 'head:' .. topic, digits(heads[topic]), 'bytes:' .. topic, digits(totals[topic]))
  redis.call('SADD', KEYS[4], KEYS[result.data], KEYS[result.index])
end
for _, live in ipairs(plan.live) do
  if live.isWhole then
    redis.call('UNLINK', KEYS[live.key])
  end
  for _ = 1, live.recordCount do
    redis.call('RPUSH', KEYS[live.key], take())
  end
  redis.call('SADD', KEYS[4], KEYS[live.key])
end
if plan.carried then
  redis.call('SET', KEYS[plan.carried], take())
  redis.call('SADD', KEYS[4], KEYS[plan.carried])
end

for _, field in ipairs(plan.set) do
  redis.call('HSET', KEYS[3], field[1], field[2])
end
for _, field in ipairs(plan.unset) do
  redis.call('HDEL', KEYS[3], field)
end
for _, key in ipairs(plan.drop) do
  redis.call('UNLINK', KEYS[key])
  redis.call('SREM', KEYS[4], KEYS[key])
end
addEntries()
if #plan.results > 0 then
  redis.call('PUBLISH', plan.channel, '')
end
return redis.call('HMGET', meta, 'changedAt', 'pushedAt')
