//! Transmission selection (IEEE 802.1Q, 8.6.8): eight bounded queues in strict priority.

use std::collections::VecDeque;

use crate::ids::Queue;

/// One port's egress queues, holding frames of type `T`. It allocates only when it is made.
#[derive(Debug)]
pub struct Shaper<T> {
    queues: [VecDeque<T>; Queue::COUNT],
    /// A bit for each queue that holds a frame.
    occupied: u8,
    depth: usize,
}

impl<T> Shaper<T> {
    /// Each queue has its own `depth`, so that a full one takes nothing from the others.
    pub fn new(depth: usize) -> Self {
        Self { queues: std::array::from_fn(|_| VecDeque::with_capacity(depth)), occupied: 0, depth }
    }

    /// Gives the frame back if its queue is full.
    #[inline]
    pub fn enqueue(&mut self, queue: Queue, frame: T) -> Result<(), T> {
        let frames = &mut self.queues[queue.index()];
        if frames.len() >= self.depth {
            return Err(frame);
        }
        frames.push_back(frame);
        self.occupied |= 1 << queue.index();
        Ok(())
    }

    /// The oldest frame of the highest queue that holds one.
    #[inline]
    pub fn dequeue(&mut self) -> Option<T> {
        let index = self.occupied.checked_ilog2()? as usize;
        let frame = self.queues[index].pop_front();
        if self.queues[index].is_empty() {
            self.occupied &= !(1 << index);
        }
        frame
    }

    pub fn is_empty(&self) -> bool {
        self.occupied == 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn higher_queues_go_first_and_each_keeps_its_order_and_its_depth() {
        let mut shaper = Shaper::new(2);
        let offered = [(0, 'a'), (7, 'b'), (0, 'c'), (0, 'd'), (3, 'e'), (7, 'f')];
        let refused: String = offered
            .iter()
            .filter_map(|&(queue, frame)| shaper.enqueue(Queue::ALL[queue], frame).err())
            .collect();
        let sent: String = std::iter::from_fn(|| shaper.dequeue()).collect();
        assert_eq!((refused.as_str(), sent.as_str()), ("d", "bfeac"));
        assert!(shaper.is_empty());
    }
}
