-- Shows a recovery what a slot holds, and can first stop all work on it.
-- KEYS[2]  the recovery that has the slot
-- KEYS[3]  high-water marks
-- KEYS[4]  the sealer's record
-- ARGV[1]  '' to look only, or else the recovery's token
-- ARGV[2]  JSON: { lockMs, id, acknowledged: [[key, time]] }. With an `id`, the slot must still have that id and no
--          other recovery. `acknowledged` are the last writes that the recovering process has answered for
-- Returns  { the replication id, 1 if a recovery has the slot, the four hashes }, or nil if it was not frozen

local recovery, server, now = KEYS[2], replicationId(), nowMicros()
local isTaken = numberAt(recovery, 'until') > now
if ARGV[1] ~= '' then
  local plan = cjson.decode(ARGV[2])
  if plan.id and (isTaken or (redis.call('HGET', meta, 'id') or '') ~= plan.id) then
    return nil
  end
  redis.call('HSET', recovery, 'token', ARGV[1], 'server', server, 'until', digits(now + plan.lockMs * 1000))
  for _, write in ipairs(plan.acknowledged) do
    raise(recovery, 'acknowledged:' .. write[1], write[2])
  end
  if redis.call('EXISTS', meta) == 1 then
    noteUnstampedEntries()
    redis.call('HSET', meta, 'server', 'frozen')
  end
end
local reply = { server, isTaken and 1 or 0 }
for _, key in ipairs(KEYS) do
  reply[#reply + 1] = redis.call('HGETALL', key)
end
return reply
