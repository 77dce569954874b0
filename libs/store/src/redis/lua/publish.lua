-- Adds results to the outbox, together with the sealer's live rows and its record of what it has emitted.
-- KEYS[2]   leases
-- KEYS[3]   the sealer's record
-- KEYS[4]   the names of the slot's changing keys
-- KEYS[5..] the keys that the plan refers to by position. A topic has its results, and an index of them whose
--           members are "sequence previous bytesBefore createdAtMs"
-- ARGV[2]   JSON: { lease, epoch, id, channel, results: [{ topic, data, index }],
--                   live: [{ key, isWhole, recordCount }], set: [[field, text]], unset: [field], drop: [key], carried: key }
--           With no lease, nothing is fenced and a repeat is added again.
-- ARGV[3..] each result; then each live key's records; then the carried state
-- Returns   the slot's changedAt and pushedAt
-- Errors    FENCED

local plan = cjson.decode(ARGV[2])
if plan.lease then
  if not holds(KEYS[2], plan.lease, plan.epoch) then
    return FENCED
  end
  if redis.call('HGET', KEYS[2], plan.lease .. ':published') == plan.id then
    return redis.call('HMGET', meta, 'changedAt', 'pushedAt')
  end
  redis.call('HSET', KEYS[2], plan.lease .. ':published', plan.id)
else
  -- No replay would give these again.
  stamp('pushedAt')
end
stamp('changedAt')

for _, result in ipairs(plan.results) do
  local payload = take()
  local previous = numberAt(meta, 'head:' .. result.topic)
  local sequence = digits(nextAfter(previous))
  local bytesBefore = redis.call('HINCRBY', meta, 'bytes:' .. result.topic, #payload) - #payload
  local summary = table.concat({ sequence, digits(previous), digits(bytesBefore), digits(nowMicros() / 1000) }, ' ')
  redis.call('XADD', KEYS[result.data], sequence .. '-0', 'summary', summary, 'result', payload)
  redis.call('ZADD', KEYS[result.index], sequence, summary)
  redis.call('HSET', meta, 'head:' .. result.topic, sequence)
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
if #plan.results > 0 then
  redis.call('PUBLISH', plan.channel, '')
end
return redis.call('HMGET', meta, 'changedAt', 'pushedAt')
