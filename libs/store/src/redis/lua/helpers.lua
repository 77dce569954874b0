-- Put before every script. All of a script's keys share one slot.
-- KEYS[1]  the slot's meta hash
--
-- An error needs more than one word, or Redis puts ERR before it.
-- An error does not undo earlier writes, so every script checks first and writes afterwards.
-- Lua prints only 14 digits of a number, so numbers go to Redis through `digits`.

local meta = KEYS[1]

local function digits(number)
  return string.format('%.0f', number)
end

local function nowMicros()
  local time = redis.call('TIME')
  return time[1] * 1000000 + time[2]
end

local function numberAt(hash, field)
  return tonumber(redis.call('HGET', hash, field) or 0)
end

-- The next value of a counter that keeps rising even if Redis goes back to older data.
local function nextAfter(last)
  return math.max(last + 1, nowMicros())
end

-- Moves one of the meta hash's timestamps on, and returns it.
local function stamp(field)
  local value = digits(nextAfter(numberAt(meta, field)))
  redis.call('HSET', meta, field, value)
  return value
end

-- Returns whether the field rose.
local function raise(hash, field, value)
  local current = redis.call('HGET', hash, field)
  local rises = not current or tonumber(current) < tonumber(value)
  if rises then
    redis.call('HSET', hash, field, value)
  end
  return rises
end

-- A gateway of layout version 1 may still be running, and does not say which of its entries were pushed.
local function noteUnstampedEntries()
  local found = redis.call('HMGET', meta, 'stamp', 'knownStamp')
  if found[2] and found[1] and found[1] ~= found[2] then
    raise(meta, 'pushedAt', found[1])
    raise(meta, 'changedAt', found[1])
    redis.call('HSET', meta, 'knownStamp', found[1])
  end
end

-- Redis takes a new replication id when it restarts or is promoted, which are the moments at which it can lose writes.
local function replicationId()
  local info = redis.call('INFO', 'replication')
  local _, last = string.find(info, 'master_replid:', 1, true)
  return string.sub(info, last + 1, last + 40)
end

-- A lease on a share of the sealing also ends with the term of the leader under which it was granted.
local function holds(leases, name, epoch)
  local found = redis.call('HMGET', leases, name .. ':epoch', name .. ':term', 'sealer:epoch')
  return found[1] == epoch and (not found[2] or found[2] == found[3])
end

-- The next of the arguments that follow a plan in ARGV[2].
local taken = 2
local function take()
  taken = taken + 1
  return ARGV[taken]
end

local FENCED = redis.error_reply('FENCED lease')
