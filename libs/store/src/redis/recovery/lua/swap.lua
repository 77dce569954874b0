-- Puts keys that were staged from a checkpoint in the place of all that a slot holds, in one step. It stays frozen.
-- KEYS[3..] the keys that the plan refers to by position
-- ARGV[2]   JSON: { moves: [[staged key, key]], drop: [key], fields: [[field, text]],
--                   renumber: [{ topic, data, index, after }] }
-- Errors    FENCED if a staged key is gone

local plan = cjson.decode(ARGV[2])
for _, move in ipairs(plan.moves) do
  if redis.call('EXISTS', KEYS[move[1]]) == 0 then
    return FENCED
  end
end

for _, key in ipairs(plan.drop) do
  redis.call('UNLINK', KEYS[key])
end
for _, move in ipairs(plan.moves) do
  redis.call('RENAME', KEYS[move[1]], KEYS[move[2]])
  redis.call('PERSIST', KEYS[move[2]])
end
redis.call('HSET', meta, 'server', 'frozen')
for _, field in ipairs(plan.fields) do
  redis.call('HSET', meta, field[1], field[2])
end

-- A sink may since have taken other results with later sequences, and would pass over those that still waited here.
for _, outbox in ipairs(plan.renumber) do
  local data, index, head = KEYS[outbox.data], KEYS[outbox.index], 'head:' .. outbox.topic
  local previous
  for _, member in ipairs(redis.call('ZRANGE', index, '(' .. outbox.after, '+inf', 'BYSCORE')) do
    local old, oldPrevious, rest = string.match(member, '(%d+) (%d+) (.*)')
    local payload = redis.call('XRANGE', data, old, old)[1][2][4]
    local sequence = stamp(head)
    local summary = table.concat({ sequence, previous or oldPrevious, rest }, ' ')
    redis.call('XDEL', data, old .. '-0')
    redis.call('ZREM', index, member)
    redis.call('XADD', data, sequence .. '-0', 'summary', summary, 'result', payload)
    redis.call('ZADD', index, sequence, summary)
    previous = sequence
  end
end
return 1
