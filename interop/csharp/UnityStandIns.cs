// Lets the Unity sample be compiled, which checks its use of the SDK but not its use of Unity.

namespace UnityEngine
{
    public struct Vector3
    {
        public float x, y, z;

        public Vector3(float x, float y, float z)
        {
            this.x = x;
            this.y = y;
            this.z = z;
        }
    }

    public struct Quaternion
    {
        public float x, y, z, w;

        public Quaternion(float x, float y, float z, float w)
        {
            this.x = x;
            this.y = y;
            this.z = z;
            this.w = w;
        }
    }

    public class Component
    {
        public Transform transform;
        public object gameObject;

        public static T Instantiate<T>(T original) => original;

        public static void Destroy(object doomed) { }
    }

    public class Transform : Component
    {
        public Vector3 position;
        public Quaternion rotation;
    }

    public class MonoBehaviour : Component { }

    public static class Debug
    {
        public static void LogWarning(object message) { }
    }
}
